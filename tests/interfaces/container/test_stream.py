import io
import random
import tarfile

import pytest

from mefisto.interfaces.container.stream import FailedUpstream, read_stream, write_stream
from mefisto.interfaces.errors import BadInput, MefistoError

MEMBERS = {"a.npz": b"x" * 700, "b.npz": b"y" * 512}


def stream(members=MEMBERS, status=0):
    file = io.BytesIO()
    write_stream(file, [(name, [each[:9], each[9:]]) for name, each in members.items()], status)
    return file.getvalue()


def test_the_stream_is_a_tar_that_ends_with_its_manifest():
    with tarfile.open(fileobj=io.BytesIO(stream())) as archive:
        assert archive.getnames() == [*MEMBERS, "manifest.json"]
    assert read_stream(io.BytesIO(stream()), "it") == MEMBERS


@pytest.mark.parametrize("end", range(0, 3100, 128))
def test_a_stream_cut_anywhere_is_refused(end):
    with pytest.raises(BadInput):
        read_stream(io.BytesIO(stream()[:end]), "it")


def test_a_failure_travels_as_its_status_and_says_nothing():
    with pytest.raises(FailedUpstream) as fault:
        read_stream(io.BytesIO(stream({}, 3)), "it")
    assert (fault.value.status, str(fault.value)) == (3, "")


def test_a_damaged_stream_gives_its_members_or_a_refusal(fuzz):
    choose, refused = random.Random(1975), 0
    for _ in range(500 * fuzz):
        damaged = bytearray(stream())
        damaged[choose.randrange(3200)] = choose.randrange(256)
        try:
            assert read_stream(io.BytesIO(damaged), "it").keys() == MEMBERS.keys()
        except MefistoError:
            refused += 1
    assert refused > 100
