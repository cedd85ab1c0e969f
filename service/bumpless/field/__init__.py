"""OPC UA towards the devices: one supervised link for each."""

from bumpless.field.failures import LinkError
from bumpless.field.link import Link
from bumpless.field.session import Session

__all__ = ["Link", "LinkError", "Session"]
