import pytest

from dimtrack.urls import redact


@pytest.mark.parametrize(
    ("text", "shown"),
    [
        ("rtsp://admin:pw@cam:554/live", "rtsp://***@cam:554/live"),
        ("RTSP://admin:p@s/s#w?d:x@cam/live", "RTSP://***@cam/live"),
        ("rtsp:/admin:pw@cam/live", "rtsp:/***@cam/live"),
        ("rtsp//admin:pw@cam/live", "rtsp//***@cam/live"),
        ("admin:pw@cam/live", "***@cam/live"),
        ("admin:pw@cam//live", "***@cam//live"),
        ("http://cam/v.cgi?user=me&PWD=abc&rate=5", "http://cam/v.cgi?user=me&PWD=***&rate=5"),
        ("rtsp://cam/user=me_password=abc_channel=1", "rtsp://cam/user=me_password=***"),
        ("http://cam/v?password=ab@cd&rate=5", "http://***@&rate=5"),
        ("cam/v.cgi?pwd=abc", "cam/v.cgi?pwd=***"),
        ("http://cam:8080/video?rate=5", "http://cam:8080/video?rate=5"),
        ("clips/take@2x.mp4", "clips/take@2x.mp4"),
    ],
)
def test_secrets_are_hidden_and_the_rest_is_kept(text, shown):
    assert redact(text) == shown
