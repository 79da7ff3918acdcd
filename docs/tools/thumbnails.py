"""Small copies of pictures, for the manual."""

from pathlib import Path

from PIL import Image

PICTURES = Path(__file__).parents[1] / "pictures"


def shrink(source: Path, target: Path, box: tuple[int, int]) -> None:
    """To fit the box, in pixels. The target is WebP, because a PNG as small needs a palette, which shows as bands."""
    with Image.open(source) as original:
        picture = original.convert("RGB")
    picture.thumbnail(box, Image.Resampling.LANCZOS)
    target.parent.mkdir(parents=True, exist_ok=True)
    picture.save(target, "WEBP", quality=85)
