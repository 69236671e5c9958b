"""qMRI as a `nestopt.Problem`: a signal model, an encoding and a prior put together."""
