/* threads SERVICE USER...: authenticates each user on a thread of its own, which
 * loads and unloads the stack. Its conversation shows nothing and answers nothing. */

#include <pthread.h>
#include <security/pam_appl.h>
#include <stddef.h>

static const char *service;

static int converse(int count, const struct pam_message **messages,
                    struct pam_response **responses, void *data) {
    (void)count, (void)messages, (void)responses, (void)data;
    return PAM_SUCCESS;
}

static void *authenticate(void *user) {
    const struct pam_conv conversation = {converse, NULL};
    pam_handle_t *handle;
    if (pam_start(service, user, &conversation, &handle) != PAM_SUCCESS)
        return NULL;
    int result = pam_authenticate(handle, 0);
    pam_end(handle, result);
    return result == PAM_SUCCESS ? user : NULL;
}

int main(int argc, char **argv) {
    service = argv[1];
    for (int i = 2; i < argc; i++) {
        pthread_t thread;
        void *passed = NULL;
        if (pthread_create(&thread, NULL, authenticate, argv[i]) ||
            pthread_join(thread, &passed) || !passed)
            return 1;
    }
    return 0;
}
