/* A PKCS#11 module that passes calls on to another, and fails or dawdles when told to.
 *
 * FAULTY_MODULE names the real module. FAULTY_JOURNAL names a file that gets a line for each
 * "initialize", "login LABEL" and "hang LABEL". FAULTY_CONTROL names a file, read at every call,
 * with a line "LABEL MODE [NUMBER]" for each token that is not to behave:
 *
 *   hang        every call waits until the mode changes
 *   hang-sign   only C_Sign does
 *   stuck       C_Sign never returns
 *   removed     the reader is empty
 *   broken      every call fails until the mode has changed and the module is initialised again
 *   lost N      the sessions are closed, once for each N
 *   refuse N    the same, and C_Login refuses any PIN
 *   delay MS    a signature takes this long, the real module's work included
 *   pretend MS  the same with no work: the signature is junk, so set this after the start
 */

#define _POSIX_C_SOURCE 200809L

#include <dlfcn.h>
#include <p11-kit/pkcs11.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#define MAX_TOKENS 16

struct token {
    CK_SLOT_ID slot;
    char label[33];
    atomic_bool broken;
    atomic_long last_loss;
    atomic_ulong signature_length;
};

struct order {
    char mode[16];
    long number;
};

static CK_FUNCTION_LIST *real;
static CK_FUNCTION_LIST own;
/* The tokens that were there at the first C_Initialize. Others are passed through. */
static struct token tokens[MAX_TOKENS];
static size_t token_count;
static atomic_int hanging;

static void record(const char *event, const char *label) {
    const char *path = getenv("FAULTY_JOURNAL");
    FILE *file = path ? fopen(path, "a") : NULL;
    if (file) {
        fprintf(file, "%s%s%s\n", event, *label ? " " : "", label);
        fclose(file);
    }
}

static struct order order_for(const struct token *token) {
    const char *path = getenv("FAULTY_CONTROL");
    FILE *file = token && path ? fopen(path, "r") : NULL;
    struct order found = {"", 0};
    char line[128], label[33];
    while (file && fgets(line, sizeof line, file)) {
        struct order order = {"", 0};
        if (sscanf(line, "%32s %15s %ld", label, order.mode, &order.number) >= 2 &&
            strcmp(label, token->label) == 0)
            found = order;
    }
    if (file) fclose(file);
    return found;
}

static bool is(struct order order, const char *mode) { return strcmp(order.mode, mode) == 0; }

static struct timespec in_milliseconds(long milliseconds) {
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    long long nanoseconds = time.tv_nsec + milliseconds * 1000000LL;
    time.tv_sec += nanoseconds / 1000000000;
    time.tv_nsec = nanoseconds % 1000000000;
    return time;
}

static void sleep_until(struct timespec time) {
    while (clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, &time, NULL) != 0) {
    }
}

static void hang_during(const struct token *token, const char *mode, bool for_good) {
    if (!is(order_for(token), mode)) return;
    record("hang", token->label);
    hanging++;
    while (for_good || is(order_for(token), mode)) sleep_until(in_milliseconds(10));
    hanging--;
}

/* Like a module that joins its threads when the process exits. */
__attribute__((destructor)) static void await_calls(void) {
    while (hanging > 0) sleep_until(in_milliseconds(10));
}

static struct token *in_slot(CK_SLOT_ID slot) {
    for (size_t i = 0; i < token_count; i++)
        if (tokens[i].slot == slot) return &tokens[i];
    return NULL;
}

static struct token *of_session(CK_SESSION_HANDLE session) {
    CK_SESSION_INFO info;
    return real->C_GetSessionInfo(session, &info) == CKR_OK ? in_slot(info.slotID) : NULL;
}

/* What befalls any call for a token. `absent` is the call's word for an empty reader. */
static CK_RV fault(struct token *token, CK_RV absent) {
    struct order order = order_for(token);
    if (!token) return CKR_OK;
    if (is(order, "hang")) hang_during(token, "hang", false);
    if (is(order, "broken")) token->broken = true;
    if (token->broken) return CKR_DEVICE_ERROR;
    if (is(order, "removed")) {
        real->C_CloseAllSessions(token->slot);
        return absent;
    }
    if ((is(order, "lost") || is(order, "refuse")) &&
        atomic_exchange(&token->last_loss, order.number) != order.number)
        real->C_CloseAllSessions(token->slot);
    return CKR_OK;
}

static CK_RV initialize(void *arguments) {
    CK_SLOT_ID slots[MAX_TOKENS];
    CK_ULONG count = MAX_TOKENS;
    CK_RV result = real->C_Initialize(arguments);
    if (result != CKR_OK) return result;
    record("initialize", "");
    for (size_t i = 0; i < token_count; i++) tokens[i].broken = false;
    if (token_count > 0 || real->C_GetSlotList(CK_TRUE, slots, &count) != CKR_OK) return CKR_OK;
    for (CK_ULONG i = 0; i < count; i++) {
        CK_TOKEN_INFO info;
        if (real->C_GetTokenInfo(slots[i], &info) != CKR_OK) continue;
        struct token *token = &tokens[token_count++];
        token->slot = slots[i];
        memcpy(token->label, info.label, sizeof info.label);
        token->label[strcspn(token->label, " ")] = '\0';
    }
    return CKR_OK;
}

static CK_RV get_slot_info(CK_SLOT_ID slot, CK_SLOT_INFO *info) {
    CK_RV result = real->C_GetSlotInfo(slot, info);
    if (result == CKR_OK && is(order_for(in_slot(slot)), "removed"))
        info->flags = CKF_REMOVABLE_DEVICE;
    return result;
}

static CK_RV get_token_info(CK_SLOT_ID slot, CK_TOKEN_INFO *info) {
    CK_RV result = fault(in_slot(slot), CKR_TOKEN_NOT_PRESENT);
    return result != CKR_OK ? result : real->C_GetTokenInfo(slot, info);
}

static CK_RV open_session(CK_SLOT_ID slot, CK_FLAGS flags, void *application, CK_NOTIFY notify,
                          CK_SESSION_HANDLE *session) {
    CK_RV result = fault(in_slot(slot), CKR_TOKEN_NOT_PRESENT);
    return result != CKR_OK ? result : real->C_OpenSession(slot, flags, application, notify, session);
}

static CK_RV close_session(CK_SESSION_HANDLE session) {
    hang_during(of_session(session), "hang", false);
    return real->C_CloseSession(session);
}

static CK_RV login(CK_SESSION_HANDLE session, CK_USER_TYPE user, CK_UTF8CHAR *pin, CK_ULONG length) {
    struct token *token = of_session(session);
    if (token) record("login", token->label);
    CK_RV result = fault(token, CKR_DEVICE_REMOVED);
    if (result != CKR_OK) return result;
    if (is(order_for(token), "refuse")) return CKR_PIN_INCORRECT;
    return real->C_Login(session, user, pin, length);
}

static CK_RV sign_init(CK_SESSION_HANDLE session, CK_MECHANISM *mechanism, CK_OBJECT_HANDLE key) {
    struct token *token = of_session(session);
    CK_RV result = fault(token, CKR_DEVICE_REMOVED);
    if (result != CKR_OK || is(order_for(token), "pretend")) return result;
    return real->C_SignInit(session, mechanism, key);
}

static CK_RV sign(CK_SESSION_HANDLE session, CK_BYTE *data, CK_ULONG data_length, CK_BYTE *signature,
                  CK_ULONG *length) {
    struct token *token = of_session(session);
    struct order order = order_for(token);
    struct timespec end = in_milliseconds(order.number);
    CK_RV result = CKR_OK;
    if (is(order, "hang-sign") || is(order, "stuck"))
        hang_during(token, order.mode, is(order, "stuck"));
    if (is(order, "pretend")) {
        if (signature && *length < token->signature_length) return CKR_BUFFER_TOO_SMALL;
        *length = token->signature_length;
        if (signature) memset(signature, 1, *length);
    } else {
        result = real->C_Sign(session, data, data_length, signature, length);
        if (token && result == CKR_OK) token->signature_length = *length;
    }
    if (signature && (is(order, "delay") || is(order, "pretend"))) sleep_until(end);
    return result;
}

CK_RV C_GetFunctionList(CK_FUNCTION_LIST **list) {
    if (!real) {
        const char *path = getenv("FAULTY_MODULE");
        void *library = path ? dlopen(path, RTLD_NOW) : NULL;
        CK_C_GetFunctionList get = library ? (CK_C_GetFunctionList)dlsym(library, "C_GetFunctionList") : NULL;
        if (!get || get(&real) != CKR_OK) return CKR_GENERAL_ERROR;
        own = *real;
        own.C_Initialize = initialize;
        own.C_GetSlotInfo = get_slot_info;
        own.C_GetTokenInfo = get_token_info;
        own.C_OpenSession = open_session;
        own.C_CloseSession = close_session;
        own.C_Login = login;
        own.C_SignInit = sign_init;
        own.C_Sign = sign;
    }
    *list = &own;
    return CKR_OK;
}
