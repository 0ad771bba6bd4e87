/** Where `delay` goes in a program that has no engine. The entry points load this, so that `define` needs no database. */
import { registry } from "./define/registry.ts"

registry.withoutEngine ??= async (drafts) =>
  (await import("./tasks/standalone.ts")).enqueueStandalone(drafts, registry.lastDatabase)
