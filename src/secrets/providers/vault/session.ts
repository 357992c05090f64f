import { ObsError } from "../../../platform/errors.ts";
import type { VaultClient, VaultReply, VaultRequest } from "./client.ts";
import type { Grant, Login } from "./login.ts";

const FORBIDDEN = 403;
/** Vault locks a role out after a few failed logins, so the reads of one command share a failure too. */
const FAILED_LOGIN_KEPT_MS = 5000;

/** Sends requests under one login, and tells a bad token from a missing permission. */
export class VaultSession {
  readonly client: VaultClient;
  readonly #login: Login;
  #grant: Promise<Grant> | undefined;
  #loginAgainAt = Infinity;
  #tokenCheck: Promise<boolean> | undefined;

  constructor(client: VaultClient, login: Login) {
    this.client = client;
    this.#login = login;
  }

  /** A 403 that it returns is a missing permission. */
  async send(request: VaultRequest): Promise<VaultReply> {
    const { token, origin } = await this.#granted(request.deadline);
    const reply = await this.client.send({ ...request, token });
    if (reply.status !== FORBIDDEN) return reply;
    if (!/invalid token/.test(reply.remarks) && (await this.#isValid(token, request.deadline))) return reply;
    this.#loginAgainAt = Math.min(this.#loginAgainAt, performance.now() + FAILED_LOGIN_KEPT_MS);
    throw new ObsError("provider_login_failed", `${this.client.label} does not accept the token from ${origin}`, {
      hint: "It is wrong, expired, revoked, used up or for another namespace. Get a new one, as with `vault login`.",
    });
  }

  /** The error for a reply that is no success. `capability` is what a policy must grant on the request's path. */
  refusal({ status, remarks }: VaultReply, capability: string, path: string): ObsError {
    const { label } = this.client;
    if (status === FORBIDDEN) {
      return new ObsError("provider_denied", `${label} denied ${capability} on ${path}`, {
        hint: `Have the token's policy grant ${capability} on that path.`,
      });
    }
    const misplaced = /no handler for route|unsupported path|versioned K\/V/.test(remarks);
    return new ObsError("provider_rejected", `${label} rejected ${capability} on ${path} (status ${status})`, {
      hint: misplaced
        ? "Check the provider's mount, kv_version and namespace against `vault secrets list -detailed`."
        : "Try the same request with the vault command, which shows the server's reason.",
    });
  }

  #granted(deadline: number): Promise<Grant> {
    if (this.#grant && performance.now() < this.#loginAgainAt) return this.#grant;
    this.#loginAgainAt = Infinity;
    this.#grant = this.#login(deadline).catch((error: unknown) => {
      this.#loginAgainAt = performance.now() + FAILED_LOGIN_KEPT_MS;
      throw error;
    });
    return this.#grant;
  }

  /** Older servers say only "permission denied". Unlike `lookup-self`, this endpoint needs no policy. */
  #isValid(token: string, deadline: number): Promise<boolean> {
    this.#tokenCheck ??= this.client
      .send({ path: "sys/internal/ui/mounts", token, deadline })
      .then(
        ({ status }) => status !== FORBIDDEN,
        // The denial stands: it must not turn into an outage, which a failover would go around.
        () => true,
      )
      .finally(() => {
        this.#tokenCheck = undefined;
      });
    return this.#tokenCheck;
  }
}
