"""QR codes, for what is to get from a screen to a phone."""

import segno


def qr_code(text: str) -> str:
    """Return an SVG image as a data URL. It is black on white in either theme, for the camera."""
    return str(segno.make_qr(text, error="m").svg_data_uri(scale=5, light="#fff"))
