# Secrets for this machine. Git and Docker leave this file out, and the real environment outranks it.
RAVEL_KEYGRIP_KEYS={{key}}
{{if hasServer}}DATABASE_URL={{url}}
