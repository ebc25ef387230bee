import numpy as np
import pytest

from dimtrack.errors import InputError
from dimtrack.evaluation.truth import read_truth

ABSENT = [np.nan] * 4


def read(tmp_path, text, name="groundtruth.txt", encoding="utf-8"):
    (tmp_path / name).write_bytes(text.encode(encoding))
    return read_truth(tmp_path / name)


@pytest.mark.parametrize(
    "text",
    [
        "1.5,2,30,40\n5,6,7,8",
        "1.5\t2\t30\t40\r\n5\t6\t7\t8\r\n",
        " 1.5  2 30 40 \n\n5, 6, 7, 8,\n,,,\n",
        "sep=;\nX;Y;W;H\n1,5;2;30;40\n5;6;7;8\n",
        "# a note\n1,5\t2\t30\t40\n5\t6\t7\t8\n",
        '"1.5","2","30","40"\n"5","6","7","8"\n',
        '"1,5",2,30,40\n5,6,7,8\n',
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_reads_alike_however_it_was_saved(tmp_path, text, encoding):
    assert read(tmp_path, text, encoding=encoding).tolist() == [[1.5, 2, 30, 40], [5, 6, 7, 8]]


@pytest.mark.parametrize("name", ["groundtruth_rect.txt", "GroundTruth_Rect.2.txt"])
def test_otb_counts_pixels_from_one(tmp_path, name):
    assert read(tmp_path, "1,11,5,6", name).tolist() == [[0, 10, 5, 6]]


def test_polygons_become_boxes_and_absences_nan(tmp_path):
    lines = ["5,0,9,4,5,8,1,4", "2,2,6,3,4,9", "NaN,NaN,NaN,NaN", "nan", "0,0,0,0", "-1,-1,-1,-1"]
    expected = [[1, 0, 8, 8], [2, 2, 4, 7], *[ABSENT] * 4]
    np.testing.assert_array_equal(read(tmp_path, "\n".join(lines)), expected)


@pytest.mark.parametrize(
    "line", ["1,2,3", "1,2,3,4,5", "1,2,,4", "1,2,inf,4", "m1,2,3,4,0,12", "1,2,1e300,1e300"]
)
def test_a_bad_line_is_named(tmp_path, line):
    with pytest.raises(InputError, match=r"groundtruth\.txt, line 2: expected x,y,w,h"):
        read(tmp_path, f"1,2,3,4\n{line}\n")
