import pytest

from benchmarks.kill_soak import CONFIG
from bumpless.cli.export import export
from bumpless.store.history import Batch, HistoryStore
from tests.support.histories import NOW, commands, overwrite, recording


@pytest.mark.parametrize(("asked", "lines"), [({"loop": "A"}, 10), ({"audit": True}, 3)])
def test_a_damaged_file_gives_what_can_be_read_and_is_left_for_the_service_to_mend(tmp_path, capsys, asked, lines):
    (path := tmp_path / "a.toml").write_text(CONFIG.format(endpoint="opc.tcp://127.0.0.1:0", speed=1))
    store = HistoryStore(tmp_path / "state")
    store.write(Batch(list(recording(NOW, NOW + 600, loop="A")), entries=commands([NOW, NOW + 1, NOW + 2])))
    overwrite(store.database.path, 1)
    before = store.database.path.read_bytes()
    export(path, **asked)
    out, err = capsys.readouterr()
    assert len(out.splitlines()) == 1 + lines
    assert "is damaged" in err
    assert store.database.path.read_bytes() == before
    assert store.damage
