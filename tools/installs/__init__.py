"""Install streamtick as its users do, away from the checkout, and try it there."""
