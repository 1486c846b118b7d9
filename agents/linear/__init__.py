"""The one linear model of a river, the sparse builder that it is written with, and the way into HiGHS."""
