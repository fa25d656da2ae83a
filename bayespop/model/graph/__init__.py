"""From the description of a component to its PyMC model. It is imported only to build one."""

from bayespop.caches import give_pytensor_a_folder

give_pytensor_a_folder()
