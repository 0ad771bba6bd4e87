import { afterAll } from "bun:test"
import { dropSharedDatabases } from "./postgres.ts"

afterAll(dropSharedDatabases)
