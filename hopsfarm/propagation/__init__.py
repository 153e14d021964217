"""What the engines share: exp(−iHΔ), the step, the noise, and a fixed hierarchy."""
