from verification.services import *  # noqa: F403
