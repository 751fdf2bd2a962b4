"""The subcommands of `dynamo`. Each has a function `run` that returns the exit status."""
