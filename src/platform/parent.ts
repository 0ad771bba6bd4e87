import { runtime } from "./runtime.ts"

/**
 * Ends this process once its parent is gone, where the message channel may not say so: Deno emits no `disconnect` if
 * the parent died with a message unread.
 */
export const exitWhenOrphaned = (): void => {
  if (runtime !== "deno") return
  const parent = process.ppid
  setInterval(() => {
    if (process.ppid !== parent) process.exit(1)
  }, 1000).unref()
}
