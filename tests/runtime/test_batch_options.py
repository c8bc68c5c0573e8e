"""Every long command takes the same batch options, and gives the same bits on a cluster as here."""

import numpy as np
import pytest

import jaxcrs
from tests.runtime.test_cluster import LOCAL
from tests.support import invoke

LONG = ("stack", "prepare", "process", "migrate", "enhance", "statics", "tomography")
on_a_cluster = [pytest.mark.slow, pytest.mark.filterwarnings("ignore")]  # Dask's own, as it shuts down


@pytest.mark.parametrize("command", LONG)
def test_a_long_command_reads_them_from_a_config(command, small_file, small_folder, tmp_path):
    source = small_folder if command in ("migrate", "tomography") else small_file
    needed = {"enhance": "attributes", "statics": "attributes", "migrate": "prestack", "tomography": "prestack"}
    key, value = needed.get(command, "v0"), {"attributes": f"'{small_folder}'", "prestack": f"['{small_file}']"}
    for option, refusal in (("threads = 0", "--threads is 0"), ("memory = 0", "--memory")):
        (tmp_path / "run.toml").write_text(f"{key} = {value.get(key, 2000)}\n{option}\n")
        done = invoke(command, source, "--config", tmp_path / "run.toml", "--out", tmp_path / "out")
        assert (done.exit_code, refusal in done.output) == (2, True), done.output
    assert "--scheduler" in invoke(command, "--help").output


def test_a_budget_that_bounds_nothing_is_pointed_out(small_result, caplog):
    with caplog.at_level("INFO", "jaxcrs"):
        jaxcrs.migrate(small_result, velocity=2000, memory=64)
    assert "does not use it" in caplog.text


def test_a_cluster_needs_a_folder(small, small_result):
    class Client:
        submit = None

    with pytest.raises(jaxcrs.JaxcrsError, match="Give `out`"):
        jaxcrs.prepare(small, v0=2000, client=Client())
    with pytest.raises(jaxcrs.JaxcrsError, match="Save the result"):
        jaxcrs.statics(small, small_result, client=Client())
    with pytest.raises(jaxcrs.JaxcrsError, match=r"distributed\.Client"):
        jaxcrs.migrate(small_result, client="tcp://127.0.0.1:8786")


class TestOnACluster:
    pytestmark = on_a_cluster

    @pytest.fixture(scope="class")
    def scheduler(self):
        from distributed import LocalCluster

        with LocalCluster(n_workers=2, threads_per_worker=1, processes=True, **LOCAL) as cluster:
            yield cluster.scheduler_address

    def assert_alike(self, scheduler, folder, *command, name="out"):
        from distributed import Client, get_task_stream

        assert (done := invoke(*command, "--out", folder / "here" / name)).exit_code == 0, done.output
        with Client(scheduler) as client, get_task_stream(client) as tasks:
            done = invoke(*command, "--out", folder / "there" / name, "--scheduler", scheduler)
        assert done.exit_code == 0, done.output
        assert len(tasks.data) > 0
        here, there = (
            {path.relative_to(side) for path in side.rglob("*")} for side in (folder / "here", folder / "there")
        )
        assert here == there
        compared = [path for path in here if path.suffix in (".sgy", ".csv")]
        for path in compared:
            assert (folder / "here" / path).read_bytes() == (folder / "there" / path).read_bytes(), path
        assert compared
        return len(tasks.data)

    @pytest.fixture
    def folder(self, tmp_path):
        for side in ("here", "there"):
            (tmp_path / side).mkdir()
        return tmp_path

    @pytest.mark.parametrize(
        ("preset", "flags"),
        [("raw-land", ["--v0", 2000]), ("raw-marine", ["--v0", 1500, "--marine", "--geometry", "2d"])],
    )
    def test_process(self, scheduler, folder, preset, flags):
        jaxcrs.write(jaxcrs.synthetic.preset(preset, size=0.5)[0], folder / "raw.sgy")
        tasks = self.assert_alike(scheduler, folder, "process", folder / "raw.sgy", *flags)
        assert tasks > 2 * jaxcrs.load(folder / "there" / "out").stack.run["programs"]["blocks"]

    def test_prestack_migration_and_tomography(self, scheduler, folder, small_file, small_folder):
        before = set(small_folder.iterdir())
        self.assert_alike(scheduler, folder, "tomography", small_folder, "--prestack", small_file, name="model")
        self.assert_alike(scheduler, folder, "migrate", small_folder, "--prestack", small_file, name="time")
        model = "--velocity", folder / "here" / "model"
        self.assert_alike(scheduler, folder, "migrate", small_folder, "--prestack", small_file, *model, name="depth")
        assert set(small_folder.iterdir()) == before

    @pytest.mark.parametrize(("command", "name"), [("enhance", "out.sgy"), ("statics", "out")])
    def test_work_on_a_stacks_traces(self, scheduler, folder, small_file, small_folder, command, name):
        self.assert_alike(scheduler, folder, command, small_file, "--attributes", small_folder, name=name)


@pytest.mark.slow
def test_a_lower_budget_migrates_in_smaller_tiles_to_the_same_image(small, small_result):
    class Counting(jaxcrs.Progress):
        def advance(self, stage, fraction):
            steps.append(fraction)

    steps = []
    tight = jaxcrs.migrate(small_result, prestack=small, memory=1, offset_classes=12, progress=Counting())
    usual = jaxcrs.migrate(small_result, prestack=small, offset_classes=12)
    assert len(steps) > 2
    np.testing.assert_allclose(tight.migrated, usual.migrated, atol=1e-3 * np.abs(usual.migrated).max())
