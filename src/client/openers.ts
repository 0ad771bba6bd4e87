import type { OpenClient } from "./open-client.ts"

/** For the options of a client that is not opened in the usual way. It is no argument, so that it is not public. */
export const openers = new WeakMap<object, () => OpenClient>()
