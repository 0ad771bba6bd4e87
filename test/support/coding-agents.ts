/**
 * The real coding agents, as copies that the tests install. Each gets an empty environment, a scratch home folder and
 * a dummy key, and runs where the stand-in provider is all that it can reach.
 */
import { existsSync, mkdirSync, realpathSync, rmSync, symlinkSync, writeFileSync } from "node:fs"
import { homedir } from "node:os"
import { dirname, join } from "node:path"
import { tempFolder } from "./cli.ts"
import { baseUrlsOf, snapCommand } from "./gateway.ts"
import { canIsolate, loopbackOnly } from "./loopback-only.ts"
import { startProvider } from "./provider.ts"

const platform = `linux-${process.arch}`

const packages = {
  "@anthropic-ai/claude-code": "2.1.358",
  "@openai/codex": "0.177.3",
  "@google/gemini-cli": "0.72.0",
  "opencode-ai": "1.19.5",
  [`node-${platform}`]: "22.24.0",
}

/** Where each command is when no install script has run. */
const binaries = {
  claude: `@anthropic-ai/claude-code-${platform}/claude`,
  codex: "@openai/codex/bin/codex.js",
  gemini: "@google/gemini-cli/bundle/gemini.js",
  opencode: `opencode-${platform}/bin/opencode`,
  node: `node-${platform}/bin/node`,
}

export const canRunAgents = process.platform === "linux" && canIsolate()

/** Installs them once, in about 1.5 GB, and gives the folder that has their commands. */
const install = () => {
  const cache = process.env.TEST_AGENTS_DIR || join(homedir(), ".cache/snap-test-agents")
  const commands = join(cache, `bin-${Bun.hash(JSON.stringify(packages)).toString(36)}`)
  if (Object.keys(binaries).every((name) => existsSync(join(commands, name)))) return commands
  rmSync(commands, { recursive: true, force: true })
  mkdirSync(commands, { recursive: true })
  writeFileSync(join(cache, "package.json"), JSON.stringify({ private: true, dependencies: packages }))
  const { success, stderr } = Bun.spawnSync([process.execPath, "install", "--ignore-scripts"], { cwd: cache })
  if (!success) throw new Error(`The coding agents could not be installed:\n${stderr}`)
  // A link that led nowhere would let the PATH find a copy of the user's own, so `realpathSync` must find each.
  for (const [name, path] of Object.entries(binaries))
    symlinkSync(realpathSync(join(cache, "node_modules", path)), join(commands, name))
  return commands
}

const switchedOn = (...names) => Object.fromEntries(names.map((name) => [name, "1"]))

/**
 * For each agent: its key, what keeps it from calling home, and how it works on a prompt with no terminal
 * (`argv`) and with one (`interactive`).
 */
export const codingAgents = {
  claude: {
    key: { ANTHROPIC_API_KEY: "dummy" },
    env: switchedOn(
      "CLAUDE_CODE_DISABLE_NONESSENTIAL_TRAFFIC",
      "CLAUDE_CODE_DISABLE_OFFICIAL_MARKETPLACE_AUTOINSTALL",
      "DISABLE_TELEMETRY",
      "DISABLE_ERROR_REPORTING",
      "DISABLE_AUTOUPDATER",
    ),
    files: {},
    argv: (prompt) => ["claude", "-p", prompt, "--model", "claude-sonnet-4-6", "--allowedTools", "Bash"],
    interactive: (prompt) => ["claude", prompt, "--model", "claude-sonnet-4-6", "--allowedTools", "Bash"],
  },
  codex: {
    key: { CODEX_API_KEY: "dummy" },
    env: {},
    files: {
      ".codex/config.toml": [
        "check_for_update_on_startup = false",
        "analytics.enabled = false",
        "feedback.enabled = false",
        "features.plugins = false",
        "features.apps = false",
        'otel.exporter = "none"',
        'otel.metrics_exporter = "none"',
      ].join("\n"),
    },
    argv: (prompt) => ["codex", "exec", "--skip-git-repo-check", "-s", "workspace-write", "-m", "gpt-5", prompt],
    interactive: (prompt) => ["codex", "-s", "workspace-write", "-m", "gpt-5", prompt],
  },
  gemini: {
    key: { GEMINI_API_KEY: "dummy" },
    env: { GEMINI_CLI_TRUST_WORKSPACE: "true" },
    files: {
      ".gemini/settings.json": JSON.stringify({
        general: { enableAutoUpdate: false, enableAutoUpdateNotification: false },
        privacy: { usageStatisticsEnabled: false },
        telemetry: { enabled: false },
      }),
    },
    argv: (prompt) => ["gemini", "-m", "gemini-2.5-pro", "--yolo", "-p", prompt],
    interactive: (prompt) => ["gemini", "-m", "gemini-2.5-pro", "--yolo", "-i", prompt],
  },
  opencode: {
    key: { ANTHROPIC_API_KEY: "dummy" },
    env: {
      ...switchedOn(
        ...["AUTOUPDATE", "MODELS_FETCH", "DEFAULT_PLUGINS", "LSP_DOWNLOAD", "CLAUDE_CODE"].map(
          (name) => `OPENCODE_DISABLE_${name}`,
        ),
      ),
      npm_config_offline: "true",
    },
    files: { ".config/opencode/opencode.json": JSON.stringify({ share: "disabled" }) },
    argv: (prompt) => ["opencode", "run", "-m", "anthropic/claude-sonnet-4-6", prompt],
    interactive: (prompt) => ["opencode", "-m", "anthropic/claude-sonnet-4-6", "--prompt", prompt],
  },
}

/** A project folder for one agent, with a stand-in provider. Whatever runs there must go through `spawn` or `snap`. */
export const newAgentProject = async (name, providerOptions) => {
  const agent = codingAgents[name]
  const PATH = `${install()}:/usr/bin:/bin`
  const folder = tempFolder()
  const [home, cwd] = ["home", "project"].map((each) => join(folder.path, each))
  for (const each of [home, cwd]) mkdirSync(each)
  const writeHome = (path, text) => {
    mkdirSync(dirname(join(home, path)), { recursive: true })
    writeFileSync(join(home, path), text)
  }
  for (const [path, text] of Object.entries(agent.files)) writeHome(path, text)
  const provider = startProvider(providerOptions)
  const network = await loopbackOnly(provider.url)
  const env = {
    PATH,
    HOME: home,
    SNAP_DB: join(folder.path, "snap.db"),
    ...baseUrlsOf(provider),
    ...agent.env,
    ...agent.key,
  }
  const spawn = (argv, options) => Bun.spawn([...network.enter, ...argv], { cwd, env, stderr: "pipe", ...options })
  return {
    cwd,
    /** May be changed before a command is run. */
    env,
    provider,
    writeHome,
    spawn,
    snap: async (...args) => {
      const child = spawn([...snapCommand, ...args])
      const [stdout, stderr, code] = await Promise.all([child.stdout.text(), child.stderr.text(), child.exited])
      return { stdout, stderr, code, json: () => JSON.parse(stdout) }
    },
    [Symbol.asyncDispose]: async () => {
      await network[Symbol.asyncDispose]()
      provider[Symbol.dispose]()
      folder[Symbol.dispose]()
    },
  }
}
