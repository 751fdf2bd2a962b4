from support.product import project, scripted  # noqa: F401
