"""MCMC kernels with BlackJAX's interface, and the moves they are made of."""

from jaxmtt.mcmc.blackjax_step import blackjax_step
from jaxmtt.mcmc.collapsed_gibbs import collapsed_gibbs
from jaxmtt.mcmc.gibbs import GibbsInfo, GibbsState, Move, gibbs
from jaxmtt.mcmc.link_gibbs import LinkInfo, LinkState, link_gibbs, link_layout
from jaxmtt.mcmc.moves.particles import conditional_filter
from jaxmtt.mcmc.moves.single import single_detection
from jaxmtt.mcmc.moves.split_merge import split_merge
from jaxmtt.mcmc.moves.sweep import sweep
from jaxmtt.mcmc.particle_gibbs import particle_gibbs
from jaxmtt.mcmc.pmmh import PMMHInfo, PMMHState, pmmh
from jaxmtt.mcmc.random_walk import ParameterStep, random_walk
from jaxmtt.rbmcda.path import Path

__all__ = [
    "GibbsInfo",
    "GibbsState",
    "LinkInfo",
    "LinkState",
    "Move",
    "PMMHInfo",
    "PMMHState",
    "ParameterStep",
    "Path",
    "blackjax_step",
    "collapsed_gibbs",
    "conditional_filter",
    "gibbs",
    "link_gibbs",
    "link_layout",
    "particle_gibbs",
    "pmmh",
    "random_walk",
    "single_detection",
    "split_merge",
    "sweep",
]
