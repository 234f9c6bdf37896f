from .search.damped_newton import damped_newton as damped_newton
