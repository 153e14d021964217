"""Between a job and the kernels: the rules that choose the settings, and the arrays that follow."""
