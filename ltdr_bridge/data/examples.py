"""The bundled example data."""

from importlib import resources

import pandas as pd


def load_channing() -> pd.DataFrame:
    """The 462 residents of Channing House, a retirement centre in Palo Alto, from 1964 to 1975.

    `entry` and `exit` are ages in months, `died` is 1 for a death in the centre, and `sex` is a
    category. Five rows have an exit that is not after their entry, so fit with `invalid="drop"`.

    The data are from Hyde (1980), "Testing survival with incomplete observations", in
    *Biostatistics Casebook*, as distributed in R's `boot` package by Angelo Canty and Brian Ripley
    (licence: Unlimited).

    Returns
    -------
    DataFrame

    Examples
    --------
    ltdr.load_channing().head()
    """
    with resources.files(__package__).joinpath("channing.csv").open() as file:
        data = pd.read_csv(file, dtype={"sex": "category"})
    return data.rename(columns={"cens": "died"})[["sex", "entry", "exit", "died"]]


def load_pregnancies() -> pd.DataFrame:
    """1,186 pregnancies, of which 173 were exposed to coumarin derivatives, a kind of anticoagulant.

    `entry` and `exit` are weeks of pregnancy. `group` is "control" or "exposed", and `outcome` is
    "induced abortion", "live birth" or "spontaneous abortion". Nobody is censored.

    The data are from Meister and Schaefer (2008), *Reproductive Toxicology* 26, 31-35, as distributed in
    R's `etm` package by Arthur Allignol and Mark Clements (MIT licence).

    Returns
    -------
    DataFrame

    Examples
    --------
    ltdr.load_pregnancies().head()
    """
    with resources.files(__package__).joinpath("pregnancies.csv").open() as file:
        data = pd.read_csv(file)
    return data.assign(
        group=pd.Categorical.from_codes(data["group"], ["control", "exposed"]),
        outcome=pd.Categorical.from_codes(
            data["cause"] - 1, ["induced abortion", "live birth", "spontaneous abortion"]
        ),
    )[["group", "entry", "exit", "outcome"]]
