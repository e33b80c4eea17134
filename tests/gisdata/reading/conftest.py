import warnings

import pytest

from gisdata.errors import InputError
from gisdata.layers import read_layer


@pytest.fixture(autouse=True)
def _no_library_warnings():
    with warnings.catch_warnings(action="error"):
        # pyproj draws this from NumPy before 2.4, for an array of one point.
        warnings.filterwarnings("ignore", "Conversion of an array with ndim", DeprecationWarning)
        yield


@pytest.fixture
def said():
    """The warnings given so far."""
    return []


@pytest.fixture
def write(tmp_path):
    def write(text, name="mills.csv", encoding="utf-8"):
        (tmp_path / name).write_bytes(text.encode(encoding))
        return tmp_path / name

    return write


@pytest.fixture
def read(write, said):
    """Read a path, a frame or the text of a CSV file as the supply layer."""

    def read(source, name="supply", **options):
        source = write(source, f"{name}.csv") if isinstance(source, str) else source
        return read_layer(source, name=name, warn=said.append, **options)

    return read


@pytest.fixture
def refusal(read):
    """The message with which a source is refused."""

    def refusal(source, **options):
        with pytest.raises(InputError) as caught:
            read(source, **options)
        return str(caught.value)

    return refusal
