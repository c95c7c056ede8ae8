"""How the amplitude of a fast rhythm follows the phase of a slow one."""
