/** Where snap keeps compiled code, which can be deleted at any time. */
export const cacheFolder = (): string =>
  `${process.env.XDG_CACHE_HOME || `${process.getBuiltinModule("node:os").homedir()}/.cache`}/snap`
