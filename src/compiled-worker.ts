/** The entry of the worker that is compiled for Bun. It serves the task file's import of snap from the same bundle. */
import * as snap from "./index.ts"

export { serve } from "./worker/serve.ts"

Bun.plugin({
  name: "snap",
  setup: (build) => void build.module("snap-orchestrator", () => ({ exports: { ...snap }, loader: "object" })),
})
