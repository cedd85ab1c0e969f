"""What a device's refusals mean for the link, and how to say them."""

from asyncua import ua

from bumpless.common.errors import BumplessError
from bumpless.config.network import cause_of
from bumpless.field import codec

BUSY = (
    "BadServerTooBusy",
    "BadTcpServerTooBusy",
    "BadTcpNotEnoughResources",
    "BadResourceUnavailable",
    "BadOutOfMemory",
    "BadTimeout",
    "BadRequestTimeout",
)
TOO_LARGE = (
    "BadTooManyOperations",
    "BadRequestTooLarge",
    "BadResponseTooLarge",
    "BadTcpMessageTooLarge",
    "BadEncodingLimitsExceeded",
)
LOGIN_REFUSED = ("BadUserAccessDenied", "BadIdentityTokenRejected", "BadIdentityTokenInvalid")

_SESSION_ENDED = ("BadSession", "BadSecur", "BadTcpSecureChannel", "BadIdentityToken", "BadConnectionClosed")
_SAME_TIME_S = 2.0
"""Many a server updates the time that it shows only once a second."""
_UNITS = (("years", 365.25 * 86400), ("days", 86400), ("h", 3600), ("min", 60), ("s", 1))


class LinkError(BumplessError):
    """The device cannot be reached, or has stopped answering properly."""


class LoginError(LinkError):
    """The device has refused the user name or the password."""


class BusyError(LinkError):
    """The device has stayed too busy to answer. The connection is still open."""


def status_of(error: BaseException | None) -> str:
    """Return the name of the status that the device answered with, or an empty string for any other error."""
    return codec.code_name(error.code) if isinstance(error, ua.UaStatusCodeError) else ""


def ends_session(status: str) -> bool:
    return status.startswith(_SESSION_ENDED)


def explain(error: Exception) -> str:
    if status := status_of(error):
        return f"it answered {status}"
    if isinstance(error, ConnectionError) and not error.errno:
        return "the connection was lost"
    if isinstance(error, OSError):
        return cause_of(error).lower()
    return str(error) or repr(error)


def describe_clock(offset_s: float) -> str:
    """Say how a device's clock stands to ours.

    >>> describe_clock(-17 * 3600), describe_clock(300.2)
    ('its clock is 17 h behind ours', 'its clock is 5 min ahead of ours')
    """
    if abs(offset_s) < _SAME_TIME_S:
        return f"its clock is within {_SAME_TIME_S:g} s of ours"
    unit, unit_s = next((unit, unit_s) for unit, unit_s in _UNITS if abs(offset_s) >= 2 * unit_s)
    return f"its clock is {round(abs(offset_s) / unit_s, 1):g} {unit} {'ahead of' if offset_s > 0 else 'behind'} ours"
