/** A task's process, from source: `main.ts ISOLATION FILE`. */
import { exitWhenOrphaned } from "../platform/parent.ts"
import { serve } from "./serve.ts"

exitWhenOrphaned()
await serve()
