/** A task's process, from source: `main.ts ISOLATION FILE`. */
import { prepareOwnProcess, writeOutputAtOnce } from "../platform/node.ts"
import { exitWhenOrphaned } from "../platform/parent.ts"
import { serve } from "./serve.ts"

prepareOwnProcess()
writeOutputAtOnce()
exitWhenOrphaned()
await serve()
