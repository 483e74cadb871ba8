"""From a job file or Python arguments to one finished run."""
