import { AUDIT_COMMANDS } from "./audit/specs.ts";
import type { CommandSpec, FlagSpec } from "./command.ts";
import { COMPLETIONS_COMMANDS } from "./completions/specs.ts";
import { CONFIG_COMMANDS } from "./config/specs.ts";
import { HOOKS_COMMANDS } from "./hooks/specs.ts";
import { INBOX_COMMANDS } from "./inbox/specs.ts";
import { OVERSIGHT_COMMANDS } from "./oversight/specs.ts";
import { RECIPIENTS_COMMANDS } from "./recipients/specs.ts";
import { RUN_COMMANDS } from "./run/specs.ts";
import { SECRETS_COMMANDS } from "./secrets/specs.ts";
import { SERVE_COMMANDS } from "./serve/specs.ts";
import { SHELL_COMMANDS } from "./shell/specs.ts";

/** A group's help lists its commands in this order. */
export const COMMANDS: readonly CommandSpec[] = [
  {
    name: "init",
    summary: "Start a project in this folder",
    example: "obs init",
    flags: [{ name: "extends", value: "DIR", help: "Build on the config, handlers and secrets of the project in DIR" }],
    broker: "ignored",
    load: () => import("./init.ts"),
  },
  {
    name: "import",
    args: ["FILE"],
    summary: "Copy a .env, JSON, YAML, TOML or sops file, or - for stdin, into obs",
    example: "obs import .env --plain 'PORT,PUBLIC_*'",
    flags: [
      { name: "auto", help: "Sort the names into plain and secret, and turn blanks into entries of run.expect" },
      { name: "plain", value: "NAMES", help: "Write these in the config, not as secrets; commas and * work" },
      {
        name: "secret",
        value: "NAMES",
        completes: [],
        help: "Store these as secrets, whatever --auto or --plain says",
      },
      { name: "defaults", help: "Write the plain values in env/_default.yaml, for every environment" },
      {
        name: "dialect",
        value: "NAME",
        completes: ["dotenv", "compose", "shell", "literal"],
        help: "Read a .env file as dotenv, compose, shell or literal does",
      },
      { name: "dry-run", help: "Check everything and show the table, but write nothing" },
      { name: "prefix", value: "PATH", help: "Store the secrets under PATH (default: env)" },
      { name: "force", help: "Replace secrets and run.env entries that have other values" },
    ],
    load: () => import("./import.ts"),
  },
  {
    name: "setup",
    summary: "Find what obs run still lacks, and ask for it",
    example: "obs setup -e staging",
    flags: [
      { name: "profile", short: "p", value: "NAME", completes: "profiles", help: "Include this profile; repeatable" },
    ],
    load: () => import("./setup.ts"),
  },
  {
    name: "types",
    summary: "Print TypeScript declarations for the variables and config keys",
    example: "obs types > obs-env.d.ts",
    load: () => import("./types.ts"),
  },
  ...RUN_COMMANDS,
  ...SECRETS_COMMANDS,
  ...RECIPIENTS_COMMANDS,
  ...CONFIG_COMMANDS,
  ...HOOKS_COMMANDS,
  ...AUDIT_COMMANDS,
  ...SERVE_COMMANDS,
  ...INBOX_COMMANDS,
  ...OVERSIGHT_COMMANDS,
  {
    name: "mcp",
    summary: "Serve MCP tools that use secrets without showing them",
    example: "obs mcp --agent coder",
    flags: [
      {
        name: "profile",
        short: "p",
        value: "NAME",
        completes: "profiles",
        help: "Add a profile's proxy rules; repeatable",
      },
    ],
    broker: "used",
    load: () => import("./mcp.ts"),
  },
  {
    name: "doctor",
    summary: "Check the config, key, store, audit log and providers",
    example: "obs doctor -e production",
    broker: "ignored",
    load: () => import("./doctor.ts"),
  },
  ...SHELL_COMMANDS,
  ...COMPLETIONS_COMMANDS,
];

export const GLOBAL_FLAGS: readonly FlagSpec[] = [
  { name: "directory", short: "C", value: "DIR", help: "Act as if started in DIR" },
  {
    name: "env",
    short: "e",
    value: "NAME",
    completes: "environments",
    help: "The environment (default: $OBSIDIAN_ENV, else development)",
  },
  { name: "set", value: "KEY=VALUE", help: "Override a config value; repeatable" },
  {
    name: "agent",
    value: "ID",
    completes: "agents",
    help: "Act as this agent (default: $OBSIDIAN_AGENT, else agent.id)",
  },
  { name: "no-agent", help: "Act as yourself, not as the project's default agent" },
  { name: "offline", help: "Use no network" },
  { name: "json", help: "Print results and errors as JSON" },
  { name: "quiet", short: "q", help: "Print no warnings or notes" },
  { name: "verbose", help: "Say what obs is doing" },
  { name: "help", short: "h", help: "Show help, with an example" },
  { name: "version", short: "V", help: "Show the version" },
];

/** Returns the commands whose name starts with these words. */
export function commandsUnder(words: readonly string[]): CommandSpec[] {
  if (words.some((word) => word.includes(" "))) return [];
  const prefix = words.map((word) => `${word} `).join("");
  return COMMANDS.filter(({ name }) => `${name} `.startsWith(prefix));
}

/** Returns those of them that people are told about. */
export function listedUnder(words: readonly string[]): CommandSpec[] {
  return commandsUnder(words).filter(({ hidden }) => !hidden);
}
