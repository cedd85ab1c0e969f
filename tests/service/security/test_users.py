import pytest

from bumpless.config.network import Role, UserConfig
from bumpless.security.users import Accounts, Actor, DeniedError
from tests.support.site import CHEAP_HASH, PASSWORD

WRONG = "The user name or the password is wrong."


class Logins:
    def __init__(self):
        self.now_s = 0.0
        user = UserConfig(role="operator", password_hash=CHEAP_HASH)
        self.accounts = Accounts({f"user{number}": user for number in range(21)}, lambda: self.now_s)

    def attempt(self, password, name="user0", host="console"):
        try:
            return self.accounts.log_in(name, password, "test", host).interface
        except DeniedError as error:
            return str(error)


def test_an_unknown_name_and_a_wrong_password_get_the_same_answer():
    logins = Logins()
    assert logins.attempt("guess") == logins.attempt("\ud800") == logins.attempt(PASSWORD, "nobody") == WRONG
    assert logins.accounts.log_in("user0", PASSWORD, "page", "desk")[:3] == ("user0", Role.OPERATOR, "page from desk")


def test_after_three_wrong_passwords_the_wait_doubles_from_two_seconds_to_five_minutes():
    logins = Logins()
    assert [logins.attempt("guess") for _ in range(3)] == [WRONG] * 3
    for wait_s in (2, 4, 8, 16, 32, 64, 128, 256, 300, 300):
        assert logins.attempt(PASSWORD) == f"Too many wrong passwords. Try again in {wait_s} s."
        logins.now_s += wait_s - 0.25
        assert logins.attempt(PASSWORD).endswith("in 1 s.")
        logins.now_s += 0.25
        assert logins.attempt("guess") == WRONG


def test_a_stranger_locks_out_neither_another_host_nor_another_name():
    logins = Logins()
    for _ in range(3):
        logins.attempt("guess", host="stranger")
    assert logins.attempt(PASSWORD) == "test from console"
    assert logins.attempt(PASSWORD, "user1", "stranger") == "test from stranger"


def test_twenty_wrong_passwords_for_any_names_slow_their_host():
    logins = Logins()
    assert {logins.attempt("guess", f"user{number}") for number in range(20)} == {WRONG}
    assert logins.attempt(PASSWORD, "user20").startswith("Too many")


@pytest.mark.parametrize("forgiven", ["by logging in", "by time"])
def test_the_count_begins_anew(forgiven):
    logins = Logins()
    for _ in range(2):
        logins.attempt("guess")
    if forgiven == "by time":
        logins.now_s += 900
    else:
        logins.attempt(PASSWORD)
    assert [logins.attempt("guess") for _ in range(3)] == [WRONG] * 3


def test_each_role_covers_those_below_it():
    operator = Actor("otto", Role.OPERATOR, "test")
    operator.require(Role.VIEWER)
    operator.require(Role.OPERATOR)
    with pytest.raises(DeniedError, match="needs the role engineer, and otto has operator"):
        operator.require(Role.ENGINEER)
