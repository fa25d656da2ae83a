"""Migration: yearly levels, the sexes' shares and Rogers-Castro age schedules."""
