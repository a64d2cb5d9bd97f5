"""Images for the tests, built from this machine's own Debian mirror and package index."""

import os
import platform
import shutil
import sys
import tomllib

import pytest

from tests.containers.engine import MARK, Site, call, docker, make_private
from tests.support.commands import ROOT

_TOKEN = MARK.partition("=")[2]


@pytest.fixture(scope="session")
def engine():
    if not shutil.which("docker") or call("docker", "info", check=False, seconds=60).returncode:
        pytest.skip("no Docker engine answers here")
    if os.geteuid() != 0:
        pytest.skip("needs root, for debootstrap and nftables")
    for program in ("apt-get", "debootstrap", "nft", "nsenter"):
        if not shutil.which(program):
            pytest.skip(f"needs {program}")
    if platform.freedesktop_os_release()["ID"] != "debian":
        pytest.skip("needs Debian, whose mirror gives the base image")


@pytest.fixture(scope="session")
def base_image(engine, tmp_path_factory):
    suite = platform.freedesktop_os_release()["VERSION_CODENAME"]
    wanted = ("--no-release-info", "--format", "$(REPO_URI)", f"Release: {suite}")
    mirrors = call("apt-get", "indextargets", *wanted, "Component: main").stdout.split()
    if not mirrors:
        pytest.skip(f"apt has no mirror for {suite}")
    folder, name = tmp_path_factory.mktemp("base"), f"halfway-test-base:{_TOKEN}"
    root, archive = folder / "root", folder / "root.tar"
    call("debootstrap", "--variant=minbase", "--include=python3-venv", suite, root, mirrors[0])
    unwanted = ("./var/cache/apt", "./var/lib/apt/lists", "./usr/share/doc", "./usr/share/locale")
    call("tar", "-cf", archive, "-C", root, *(f"--exclude={path}" for path in unwanted), ".")
    docker("import", "--change", f"LABEL {MARK}", archive, name)
    call("rm", "-rf", "--one-file-system", folder)
    yield name
    for _ in range(3):  # A parent can go only after its children.
        if made := docker("images", "--all", "--quiet", "--filter", f"label={MARK}").split():
            docker("rmi", "--force", *dict.fromkeys(made), check=False)
    assert not docker("images", "--all", "--quiet", "--filter", f"label={MARK}")


@pytest.fixture(scope="session")
def wheels(base_image, tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheels")
    python = docker("run", "--rm", "--network", "none", base_image, "python3", "-V").split()[1]
    needed = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    fetch = ("download", "--quiet", "--only-binary", ":all:", "--python-version", python)
    call(sys.executable, "-m", "pip", *fetch, "-c", ROOT / "constraints.txt", "-d", folder, *needed)
    yield folder
    shutil.rmtree(folder)


@pytest.fixture(scope="session")
def clone(wheels, tmp_path_factory):
    """The checkout's files, with the wheels that spare a build the network."""
    folder = tmp_path_factory.mktemp("clone")
    listed = call("git", "ls-files", "-zco", "--exclude-standard", cwd=ROOT).stdout.split("\0")
    for name in listed:
        if (ROOT / name).is_file():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, folder / name)
    shutil.copytree(wheels, folder / "wheels", dirs_exist_ok=True)
    (folder / "agents" / "stray.key").write_text("must reach no image")
    make_private(folder)
    yield folder
    shutil.rmtree(folder / "wheels")


@pytest.fixture(scope="session")
def agent_image(base_image, clone):
    name = f"halfway-test-agent:{_TOKEN}"
    options = ("--network", "none", "--force-rm", "--build-arg", f"BASE_IMAGE={base_image}")
    docker("build", *options, "--target", "agent", "--tag", name, clone)
    return name


@pytest.fixture
def new_site(agent_image):
    sites = []

    def make(*options):
        sites.append(Site(agent_image, *options))
        return sites[-1]

    yield make
    for site in sites:
        site.remove()
