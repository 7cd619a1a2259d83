"""The operators on arrays in memory. Importing their modules gives each row its composition."""

from . import local as local, ranks as ranks, stains as stains
from .connected import filters as filters, masks as masks
