"""Sites, schedules, observables and their errors."""
