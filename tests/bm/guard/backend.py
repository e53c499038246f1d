"""A build backend for the tests' Python projects, which needs nothing downloaded. The package is named for src/*."""

import zipfile
from pathlib import Path


def build_wheel(wheel_directory: str, config_settings: object = None, metadata_directory: object = None) -> str:
    return write(
        wheel_directory, {str(file.relative_to("src")): file.read_text() for file in Path("src").glob("*/*.py")}
    )


def build_editable(wheel_directory: str, config_settings: object = None, metadata_directory: object = None) -> str:
    return write(wheel_directory, {f"{package()}.pth": f"{Path('src').resolve()}\n"})


def package() -> str:
    return next(Path("src").iterdir()).name


def write(folder: str, files: dict[str, str]) -> str:
    name = package()
    about = f"{name}-1.0.dist-info"
    files[f"{about}/METADATA"] = f"Metadata-Version: 2.1\nName: {name}\nVersion: 1.0\n"
    files[f"{about}/WHEEL"] = "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n"
    files[f"{about}/entry_points.txt"] = f"[console_scripts]\n{name} = {name}:main\n"
    files[f"{about}/RECORD"] = "".join(f"{path},,\n" for path in [*files, f"{about}/RECORD"])
    wheel = f"{name}-1.0-py3-none-any.whl"
    with zipfile.ZipFile(Path(folder) / wheel, "w") as archive:
        for path, text in files.items():
            archive.writestr(path, text)
    return wheel
