"""Our own refusals, which say all that a user needs. Any other error is a library's, or a bug."""


class RefusalError(Exception):
    pass


class RefusedValueError(RefusalError, ValueError):
    pass


class RefusedTypeError(RefusalError, TypeError):
    pass
