"""The sieve model, and the bootstrap that its poolability tests share."""
