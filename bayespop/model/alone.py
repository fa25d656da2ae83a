"""What a model does, and says, where one component is forecast alone."""

from bayespop.data.observations import EVENTS_OF, Observations
from bayespop.errors import InputError
from bayespop.model.model_file import load_settings, override
from bayespop.model.settings import Settings


def suited_to(observations: Observations, settings: Settings) -> Settings:
    """With a weight for rates that have no exposure, and only the pooled ranges that apply."""
    if not (only := observations.only):
        return settings
    if settings.scaled_error or settings.assumptions:
        raise InputError(
            f"The model '{settings.name}' has [assumptions] or [scaled_error], which need a whole "
            "population. Choose another model, or leave out --only."
        )
    if observations.exposure_assumed and not getattr(settings, only).effective_events:
        usual = getattr(load_settings(), only).effective_events
        settings = override(settings, {only: {"effective_events": usual}})
    if pooled := settings.pooled:
        level = "tfr" if only == "fertility" else f"e{observations.lives.first_age}"
        seen = {name: ends for name, ends in pooled.seen.items() if name == level}
        settings = settings.model_copy(update={"pooled": pooled.model_copy(update={"seen": seen})})
    return settings


def scope(observations: Observations, settings: Settings) -> list[str]:
    """Sentences on what is forecast, and what is not."""
    whose = f", of {observations.lives}" * (observations.only == "mortality")
    found = [
        f"Only {observations.only} is forecast{whose}. Nobody is projected, and no table or key of "
        "another component or of regions is used."
    ]
    if observations.only == "mortality":
        groups = settings.deaths(observations).group
        if groups is not None and (first := groups[..., -1].min()) < groups.max(initial=100):
            found.append(f"The last row of deaths is read as the open group {first}+.")
    return found


def caveats(observations: Observations, settings: Settings) -> list[str]:
    """The flags for what the data leave to be assumed."""
    found, only = [], str(observations.only)
    if observations.exposure_assumed:
        found.append(
            f"ASSUMED WEIGHT: the rates have no exposure, so each year's count as "
            f"{getattr(settings, only).effective_events:,.0f} {EVENTS_OF[only]} in a standard "
            f"population. Set {only}.effective_events in a model file, or add a column `exposure`."
        )
    if (events := observations.events(settings.window_of(only))).closed:
        found.append(
            f"EXTRAPOLATED AGES: the data end at age {events.last_age}, so the rates above it "
            "continue the curve. If the last row holds all who are older too, end its age with +."
        )
    return found
