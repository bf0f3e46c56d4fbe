from PIL import Image

from experiments import readme_figure


def test_the_picture_can_be_made_again_and_is_small(tmp_path):
    readme_figure.main(tmp_path / "demo.png")
    assert (tmp_path / "demo.png").stat().st_size < 150_000
    with Image.open(tmp_path / "demo.png") as made, Image.open(readme_figure.OUT) as kept:
        assert made.size == kept.size
