"""Paging: webhooks, mail, SMS and pagers that are told of calls for help and of links."""
