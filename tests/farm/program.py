"""`python -m tests.farm.program` is the real program, with a FakeJob in JSON in place of a job file."""

from hopsfarm.cli.main import program

if __name__ == "__main__":
    from hopsfarm.farm.stopping import catch_signals_until_exit

    catch_signals_until_exit()  # as early as the real program does, before the imports below

    import hopsfarm.api
    from tests.farm.fake import plan_from_file

    hopsfarm.api.plan_job = plan_from_file
    program()
