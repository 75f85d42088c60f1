"""How the three roles talk: identities, signed outbox and inbox, tasks, and secrets sealed at rest."""
