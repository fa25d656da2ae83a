"""The part of a region's net migration that crosses the nation's border."""

import numpy as np

from bayespop.data.regions import RECENT_YEARS, Accounts
from bayespop.demography.grid import Array


def international_migration(
    accounts: Accounts, reach: Array, net: Array, people: Array
) -> Array | None:
    """Of the future `net` migration of the `people`, by (..., region). None without counts of it.

    A region has its share of the nation's, and its recent rate beyond that share. Of any change in
    its whole rate beyond the share, as much is international as in all regions' recent years.
    """
    counted = np.flatnonzero(np.isfinite(accounts.international).all(axis=1))[-RECENT_YEARS:]
    if accounts.are_groups or not len(counted):
        return None

    def beyond_share(migrants: Array, among: Array) -> Array:
        share = among * reach / (among * reach).sum(axis=-1, keepdims=True)
        return migrants - share * migrants.sum(axis=-1, keepdims=True)

    past = accounts.people[counted] + 1
    foreign, whole = (
        beyond_share(one[counted], past) / past
        for one in (accounts.international, accounts.net.sum(axis=(2, 3)))
    )
    swing = whole - whole.mean(axis=0)
    part = np.clip((past * swing * foreign).sum() / ((past * swing**2).sum() + 1e-30), 0, 1)
    excess = beyond_share(net, people + 1)
    own = part * excess + (foreign - part * whole).mean(axis=0) * people
    return net - excess + beyond_share(own, people + 1)
