"""What the kernel waits for, as the values of `w.stage`, and what its parts tell one another."""

FIRST_VALUE, TRIAL_VALUE, GRADIENT_AGAIN, HESSIAN, PROPOSAL, FINISHED = range(6)
NOISE_SAMPLE, PROBE, PRODUCT, CUT = range(6, 10)  # the measurements behind a verdict

# Answers within the kernel, beside the codes that go to a driver.
PROPOSE = 6  # minimise the model again
TRY_STEP = 7
STOP = 8  # with `w.status`

# Who chose the trial point: the values of `w.origin`.
MODEL = 0
MEASUREMENT = 1  # Newton's step for the measured curvature
LAST_STEP = 2  # the same, but so short that it needs no new differences
LOWER_GROUND = 3  # a probe; the box and Γ do not apply there
REPROJECTION = 4  # likewise, and the point is kept even if f is higher
