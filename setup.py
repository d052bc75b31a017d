"""Build the package from the facts in settings.ini."""

from configparser import ConfigParser

from setuptools import find_packages, setup

parser = ConfigParser()
parser.read("settings.ini", encoding="utf-8")
settings = parser["DEFAULT"]

setup(
    version=settings["version"],
    packages=[*find_packages(include=["abakaliki", "abakaliki.*"]), "abakaliki.templates"],
    package_dir={"abakaliki": "abakaliki", "abakaliki.templates": "nbs/templates"},
    package_data={
        "abakaliki": ["py.typed", "studies/*/*", "batches/*/*"],
        "abakaliki.templates": ["*.ipynb"],
    },
    install_requires=settings["requirements"].strip().splitlines(),
    extras_require={
        "cluster": settings["cluster_requirements"].split(),
        "dev": settings["dev_requirements"].split() + settings["cluster_requirements"].split(),
    },
    entry_points={
        "console_scripts": settings["console_scripts"].split(),
        "nbdev": ["abakaliki=abakaliki._modidx:d"],
    },
)
