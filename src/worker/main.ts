/** A task's process, from source: `main.ts ISOLATION FILE`. */
import { prepareOwnProcess } from "../platform/node.ts"
import { exitWhenOrphaned } from "../platform/parent.ts"
import { serve } from "./serve.ts"

prepareOwnProcess()
exitWhenOrphaned()
await serve()
