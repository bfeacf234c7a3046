"""What the kernel waits for, or does next: the values of `w.stage`."""

FIRST_VALUE, TRIAL_VALUE, BETTER_GRADIENT, NOISE_SAMPLE, HESSIAN, PROPOSAL, FINISHED = range(7)

# Answers within the kernel, beside the codes that go to a driver.
CONTINUE = 5  # something has changed, so propose again
NO_OBJECTION = 6  # to the step, or to the verdict
