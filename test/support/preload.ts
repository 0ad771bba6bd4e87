import { afterAll } from "bun:test"
import { dropSharedDatabases } from "./postgres.ts"

afterAll(dropSharedDatabases)

// The developer's own PostgreSQL settings would reach the tests' servers.
for (const name of Object.keys(process.env)) if (/^PG[A-Z]/.test(name)) delete process.env[name]
