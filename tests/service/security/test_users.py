import pytest

from bumpless.config.network import Role, UserConfig
from bumpless.security.users import Accounts, Actor, DeniedError
from tests.support.site import CHEAP_HASH, PASSWORD

WRONG = "The user name or the password is wrong."


class Door:
    def __init__(self):
        self.now_s = 0.0
        user = UserConfig(role="operator", password_hash=CHEAP_HASH)
        self.accounts = Accounts({f"user{number}": user for number in range(21)}, lambda: self.now_s)

    def knock(self, password, name="user0", host="console"):
        try:
            return self.accounts.log_in(name, password, "test", host).door
        except DeniedError as error:
            return str(error)


def test_an_unknown_name_and_a_wrong_password_get_the_same_answer():
    door = Door()
    assert door.knock("guess") == door.knock("\ud800") == door.knock(PASSWORD, "nobody") == WRONG
    assert door.accounts.log_in("user0", PASSWORD, "page", "desk")[:3] == ("user0", Role.OPERATOR, "page from desk")


def test_after_three_wrong_passwords_the_wait_doubles_from_two_seconds_to_five_minutes():
    door = Door()
    assert [door.knock("guess") for _ in range(3)] == [WRONG] * 3
    for wait_s in (2, 4, 8, 16, 32, 64, 128, 256, 300, 300):
        assert door.knock(PASSWORD) == f"Too many wrong passwords. Try again in {wait_s} s."
        door.now_s += wait_s - 0.25
        assert door.knock(PASSWORD).endswith("in 1 s.")
        door.now_s += 0.25
        assert door.knock("guess") == WRONG


def test_a_stranger_locks_out_neither_another_host_nor_another_name():
    door = Door()
    for _ in range(3):
        door.knock("guess", host="stranger")
    assert door.knock(PASSWORD) == "test from console"
    assert door.knock(PASSWORD, "user1", "stranger") == "test from stranger"


def test_twenty_wrong_passwords_for_any_names_slow_their_host():
    door = Door()
    assert {door.knock("guess", f"user{number}") for number in range(20)} == {WRONG}
    assert door.knock(PASSWORD, "user20").startswith("Too many")


@pytest.mark.parametrize("forgiven", ["by logging in", "by time"])
def test_the_count_begins_anew(forgiven):
    door = Door()
    for _ in range(2):
        door.knock("guess")
    if forgiven == "by time":
        door.now_s += 900
    else:
        door.knock(PASSWORD)
    assert [door.knock("guess") for _ in range(3)] == [WRONG] * 3


def test_each_role_covers_those_below_it():
    operator = Actor("otto", Role.OPERATOR, "test")
    operator.require(Role.VIEWER)
    operator.require(Role.OPERATOR)
    with pytest.raises(DeniedError, match="needs the role engineer, and otto has operator"):
        operator.require(Role.ENGINEER)
