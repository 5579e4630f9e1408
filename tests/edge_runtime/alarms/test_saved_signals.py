import numpy as np

from ccqnet.block import Block
from ccqnet.edge_runtime.alarms.saved_signals import SignalStore
from ccqnet.edge_runtime.alarms.settings import RecordingSettings
from ccqnet.readers import read_recording


def seconds(count, gaps=()):
    """Blocks of a second at 1 kHz, in which each sample is its own index."""
    ramp = np.arange(count * 1000, dtype=np.float32)
    return [Block(ramp[n * 1000 :][:1000], 1000.0, n * 1000, n in gaps, "g") for n in range(count)]


def save(folder, blocks, *times_s, channel="rig1", **settings):
    recordings = SignalStore(RecordingSettings(**settings), folder)
    recordings.start()
    captures = [recordings.begin(channel, "bearing_fault", at_s, [blocks]) for at_s in times_s]
    for capture in captures:
        recordings.save(capture)
    recordings.close(60)
    return recordings, [capture.path for capture in captures]


def test_it_holds_the_seconds_before_and_after_the_alarm(tmp_path):
    _, (path,) = save(tmp_path, seconds(20), 10.5, before_s=2, after_s=1)
    saved = read_recording(path)
    assert (saved.rate_hz, saved.unit, saved.samples.tolist()) == (1000, "g", list(range(8500, 11500)))


def test_it_spans_no_gap(tmp_path):
    _, (inside, at_the_edge) = save(tmp_path, seconds(20, gaps=(9, 12)), 10.5, 12.0)
    assert read_recording(inside).samples.tolist() == list(range(9000, 12000))
    assert read_recording(at_the_edge).samples.tolist() == list(range(9000, 12000))


def test_the_quota_takes_the_oldest_and_nothing_of_the_users(tmp_path):
    own = tmp_path / "recordings" / "keep.wav"
    own.parent.mkdir()
    own.write_bytes(bytes(200_000))
    _, (earlier,) = save(tmp_path, seconds(20), 10, quota_mb=0.1)
    _, later = save(tmp_path, seconds(20), 10, 11, 12, 13, quota_mb=0.1)  # 32 kB each
    assert not earlier.exists()
    assert set(own.parent.iterdir()) == {own, *later[1:]}


def test_a_channels_name_cannot_leave_the_folder(tmp_path):
    recordings, (path,) = save(tmp_path, seconds(20), 10, channel='../../a:"b"')
    assert path.parent == tmp_path / "recordings"
    assert recordings.saved() == [path]


def test_a_recording_that_cannot_be_saved_is_reported(tmp_path):
    (tmp_path / "recordings").write_text("a file in the folder's place")
    recordings, _ = save(tmp_path, seconds(20), 10)
    (notice,) = recordings.take_notices()
    assert notice.kind == "storage_fault"
    assert "cannot be written" in notice.message
